<?php
// A web application's heap: requests replace sessions at random, so that the survivors scatter.
mt_srand(1);
$sessions = array_fill(0, 20000, null);
$total = 0;
for ($request = 0; $request < (int)$argv[1]; $request++) {
    $cart = [];
    for ($line = mt_rand(1, 8); $line > 0; $line--) {
        $cart[] = ["item" => "item-" . mt_rand(0, 4999), "count" => $line,
                   "note" => str_repeat("n", mt_rand(0, 199))];
    }
    $sessions[mt_rand(0, 19999)] = ["id" => $request, "cart" => $cart];
    if ($session = $sessions[mt_rand(0, 19999)]) {
        $rows = array_map(fn($line) => "<li>{$line['item']}: {$line['note']}</li>", $session["cart"]);
        $total += strlen(implode($rows));
        $total += $request % 8 ? 0 : count(json_decode(json_encode($session), true));
    }
}
echo $total, "\n";
