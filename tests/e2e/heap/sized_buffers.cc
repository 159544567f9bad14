// Buffers that are kept as a std::string keeps its own, with a length and a capacity.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>

struct Picture {
    virtual ~Picture() = default;
    void *pixels = memset(calloc(1, 1000), 1, 1000); // +8
    size_t length = 1000;
    size_t capacity = 1000;
    std::string title = std::string(1000, 't'); // +32
};

Picture *pictures[100];

int main()
{
    for (Picture *&picture : pictures)
        picture = new Picture;
    puts("{}");
    fflush(stdout);
    getchar();
}
