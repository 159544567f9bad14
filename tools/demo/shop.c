/* The tutorial's program: a shop that serves an endless line of customers, and forgets one free. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    CATALOGUE_COUNT = 20000,
    CUSTOMERS_PER_TICK = 40,
    TICK_US = 10000,
    MOST_CUSTOMER_COUNT = 600000, /* so that it ends before it is a danger */
};

struct order {
    char *basket;
    char *receipt;
};

static char *catalogue[CATALOGUE_COUNT];

static char *write_text(char *text, size_t bytes, const char *title, int number)
{
    if (!text)
        abort();
    snprintf(memset(text, 0, bytes), bytes, "%s %d", title, number);
    return text;
}

static void load_catalogue(void)
{
    for (int i = 0; i < CATALOGUE_COUNT; i++)
        catalogue[i] = write_text(malloc(400), 400, "Article", i);
}

static void take_order(struct order *order, int customer)
{
    order->basket = write_text(malloc(2000), 2000, catalogue[customer % CATALOGUE_COUNT], customer);
}

static void print_receipt(struct order *order, int customer)
{
    order->receipt = write_text(malloc(1000), 1000, "Receipt", customer);
}

static void close_order(struct order *order)
{
    free(order->basket);
}

int main(void)
{
    static struct order order;
    load_catalogue();
    for (int customer = 1; customer <= MOST_CUSTOMER_COUNT; customer++) {
        take_order(&order, customer);
        print_receipt(&order, customer);
        close_order(&order);
        if (customer % CUSTOMERS_PER_TICK == 0)
            usleep(TICK_US);
    }
    return EXIT_SUCCESS;
}
