// A heap for the analyser: COUNT objects of four classes, 108 bytes on average. They form a random
// tree, and each also points to a random earlier one, so that no pointer has any locality.
#include <cstdio>
#include <cstdlib>
#include <random>
#include <vector>

struct Node {
    virtual ~Node() = default;
    Node *first_child = nullptr;
    Node *next_sibling = nullptr;
    Node *acquaintance = nullptr;
};

template <size_t Bytes> struct Sized : Node {
    char text[Bytes - sizeof(Node)] = "some text";
};

Node *root;

static Node *make_node(size_t kind)
{
    switch (kind % 4) {
    case 0:
        return new Sized<48>;
    case 1:
        return new Sized<80>;
    case 2:
        return new Sized<112>;
    default:
        return new Sized<192>;
    }
}

static void build(size_t count)
{
    std::mt19937_64 random(1); // NOLINT(cert-msc51-cpp)
    std::vector<Node *> nodes = {root = make_node(0)};
    nodes.reserve(count);
    while (nodes.size() < count) {
        Node *node = make_node(random()), *parent = nodes[random() % nodes.size()];
        node->acquaintance = nodes[random() % nodes.size()];
        node->next_sibling = parent->first_child;
        parent->first_child = node;
        nodes.push_back(node);
    }
}

int main(int argc, char **argv)
{
    if (argc != 2)
        return 2;
    build(strtoul(argv[1], nullptr, 10));
    puts("ready");
    fflush(stdout);
    getchar();
}
