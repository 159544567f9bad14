# Hashes, arrays and strings: splits log lines, and builds an index of their words.
use strict;
use warnings;

my $total = 0;
for my $round (1 .. $ARGV[0]) {
    my (%index, @records);
    for my $id (1 .. 20000) {
        my $line = join ' ', map { 'word' . ($id * $_ * 7919 + $round) % 9973 } 1 .. 3 + $id % 7;
        my @words = split / /, $line;
        push @records, {id => $id, text => uc $line, words => \@words};
        push @{$index{$_}}, "line $id" for @words;
    }
    $total += length join ',', @{$index{$_}} for sort keys %index;
}
print "$total\n";
