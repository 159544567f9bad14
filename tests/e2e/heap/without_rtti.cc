// Built with -fno-rtti, so that only a symbol can name the class.
#include <cstdio>

struct Quiet {
    virtual ~Quiet() = default;
};

Quiet *quiet[33];

int main()
{
    for (auto &object : quiet)
        object = new Quiet;
    puts("{}");
    fflush(stdout);
    getchar();
}
