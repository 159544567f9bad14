#include "tools/tcmctl/heap/verbs/ranking.h"

static int compare_ranked(const void *left_entry, const void *right_entry)
{
    const struct ranked *left = left_entry, *right = right_entry;
    return COMPARE(right->weight, left->weight) ?: COMPARE(left->item, right->item);
}

void ranking_finish(struct ranking *ranking)
{
    vector_sort(ranking->best, compare_ranked);
    if (ranking->best.count > ranking->limit) {
        ranking->best.count = ranking->limit;
        ranking->least_weight = ranking->best.items[ranking->limit - 1].weight;
    }
}

void ranking_offer(struct ranking *ranking, uint64_t weight, uint32_t item)
{
    if (weight < ranking->least_weight)
        return;
    vector_push(ranking->best, (struct ranked){weight, item});
    if (ranking->best.count / 2 > ranking->limit)
        ranking_finish(ranking);
}
