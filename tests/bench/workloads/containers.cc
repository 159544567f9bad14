// containers KIND COUNT: the C++ standard containers, through operator new and sized delete.
//
// It is a program of its own, so that the C workloads do not carry libstdc++ in their RSS.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <list>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <unordered_map>
#include <vector>

namespace
{

using Random = std::minstd_rand;

// Too long to live inside the string object.
std::string random_text(Random &random)
{
    std::string text(16 + random() % 112, 'x');
    return text;
}

// An ordered map and a hash table, with entries coming and going.
std::size_t maps(std::size_t count)
{
    constexpr unsigned key_count = 4096;
    Random random;
    std::map<unsigned, std::string> ordered;
    std::unordered_map<unsigned, std::vector<std::size_t>> hashed;

    for (std::size_t i = 0; i < count; i++) {
        ordered.erase(random() % key_count);
        ordered.emplace(random() % key_count, random_text(random));
        hashed.erase(random() % key_count);
        for (int push = 0; push < 4; push++)
            hashed[random() % key_count].push_back(i);
    }
    return ordered.size() + hashed.size();
}

// A map of strings that grow piece by piece, built, read and destroyed again and again.
std::size_t rebuild(std::size_t count)
{
    constexpr unsigned key_count = 20000;
    Random random;
    std::size_t bytes = 0;

    for (std::size_t done = 0; done < count;) {
        std::map<std::string, std::string> texts;
        for (unsigned i = 0; i < 4 * key_count; i++, done++)
            texts["the key of entry " + std::to_string(random() % key_count)].append(
                1 + random() % 48, 'x');
        for (const auto &entry : texts)
            bytes += entry.first.size() + static_cast<std::size_t>(entry.second.back());
    }
    return bytes;
}

struct Message {
    std::vector<std::string> headers;
    std::list<std::unique_ptr<std::uint64_t>> attachments;
};

// Messages that are built, queued and dropped.
std::size_t messages(std::size_t count)
{
    constexpr std::size_t queue_length = 2000;
    Random random;
    std::deque<std::shared_ptr<Message>> queue;
    std::size_t bytes = 0;

    for (std::size_t i = 0; i < count; i++) {
        auto message = std::make_shared<Message>();
        for (auto left = 1 + random() % 12; left > 0; left--)
            message->headers.push_back(random_text(random));
        for (auto left = random() % 6; left > 0; left--)
            message->attachments.push_back(std::make_unique<std::uint64_t>(i));
        queue.push_back(message);
        if (queue.size() > queue_length) {
            bytes += queue.front()->headers.front().size();
            queue.pop_front();
        }
    }
    return bytes;
}

// Copies of shared pointers, whose counts libstdc++ makes atomic once there is a second thread.
std::size_t sharing(std::size_t count)
{
    Random random;
    std::vector<std::shared_ptr<std::string>> original(64);
    std::size_t owner_count = 0;

    for (std::size_t i = 0; i < count; i++) {
        original[i % original.size()] = std::make_shared<std::string>(random_text(random));
        auto snapshot = original;
        snapshot[0].reset();
        owner_count += static_cast<std::size_t>(snapshot.back().use_count());
    }
    return owner_count;
}

} // namespace

int main(int argc, char *argv[])
{
    const std::map<std::string, std::size_t (*)(std::size_t)> kinds = {
        {"maps", maps}, {"rebuild", rebuild}, {"messages", messages}, {"sharing", sharing}};
    const auto kind = argc == 3 ? kinds.find(argv[1]) : kinds.end();
    if (kind == kinds.end()) {
        std::fputs("usage: containers maps|rebuild|messages|sharing COUNT\n", stderr);
        return 2;
    }
    std::printf("%zu\n", kind->second(std::strtoul(argv[2], nullptr, 10)));
    return 0;
}
