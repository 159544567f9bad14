/* Dominators, paths and the leaders of leaks on random graphs, against their definitions. */
#include "tools/tcmctl/heap/graph/dominators.h"

#include "tests/unit/unit.h"

enum {
    MAX_NODES = 40,
    ROUNDS = 3000,
    UNREACHED = MAX_NODES + 1
};

static void graph_begin(struct graph *graph, uint32_t node_count)
{
    *graph = (struct graph){
        .root = node_count,
        .first_edge = array_new(node_count + 2, sizeof *graph->first_edge),
        .reach = array_new(node_count + 1, 1),
    };
}

static struct graph random_graph(uint64_t *state, bool has_roots)
{
    struct graph graph;
    graph_begin(&graph, 1 + random_below(state, MAX_NODES - 1));
    uint64_t density = 2 + random_below(state, 4);
    for (uint32_t node = 0; node <= graph.root; node++) {
        uint64_t count = node < graph.root ? random_below(state, density) : has_roots * 2;
        while (count-- > 0)
            vector_push(graph.edges, (uint32_t)random_below(state, graph.root));
        graph.first_edge[node + 1] = graph.edges.count;
    }
    return graph;
}

/* By relaxation, with one node taken out. */
static void find_distances(const struct graph *graph, uint32_t from, uint32_t removed,
                           uint32_t distances[MAX_NODES])
{
    for (uint32_t node = 0; node < MAX_NODES; node++)
        distances[node] = node == from && node != removed ? 0 : UNREACHED;
    for (bool changed = true; changed;) {
        changed = false;
        for (uint32_t node = 0; node <= graph->root; node++)
            for (uint64_t i = graph->first_edge[node]; i < graph->first_edge[node + 1]; i++) {
                uint32_t target = graph->edges.items[i];
                if (target != removed && distances[node] + 1 < distances[target]) {
                    distances[target] = distances[node] + 1;
                    changed = true;
                }
            }
    }
}

static bool leads_to(const struct graph *graph, uint32_t from, uint32_t to)
{
    uint32_t distances[MAX_NODES];
    find_distances(graph, from, NO_NODE, distances);
    return distances[to] != UNREACHED;
}

static void a_node_dominates_what_its_removal_cuts_off(void **unused)
{
    (void)unused;
    uint64_t state = random_seed();
    for (int round = 0; round < ROUNDS; round++) {
        struct graph graph = random_graph(&state, true);
        struct dominators tree;
        /* By turns the first method gives up at once, midway, or never. */
        dominators_compute_within(&tree, &graph, (unsigned[]){0, 3, 1000}[round % 3]);
        uint32_t distances[MAX_NODES], reached_count = 0;
        find_distances(&graph, graph.root, NO_NODE, distances);
        for (uint32_t node = 0; node <= graph.root; node++)
            reached_count += distances[node] != UNREACHED;
        assert_int_equal(tree.count, reached_count);

        for (uint32_t above = 1; above <= tree.count; above++) {
            find_distances(&graph, graph.root, tree.nodes[above], distances);
            for (uint32_t below = 1; below <= tree.count; below++) {
                uint32_t ancestor = below;
                while (ancestor > above)
                    ancestor = tree.immediate[ancestor];
                assert_int_equal(ancestor == above, distances[tree.nodes[below]] == UNREACHED);
            }
        }
        dominators_free(&tree);
        graph_free(&graph);
    }
}

/* A quadratic algorithm would not finish. */
static void a_long_list_whose_loads_the_root_holds_too(void **unused)
{
    (void)unused;
    const uint32_t length = 1000000;
    struct graph graph;
    graph_begin(&graph, 2 * length);
    for (uint32_t node = 0; node < graph.root; node++) {
        if (node + 1 < length)
            vector_push(graph.edges, node + 1);
        if (node < length)
            vector_push(graph.edges, length + node);
        graph.first_edge[node + 1] = graph.edges.count;
    }
    vector_push(graph.edges, 0);
    for (uint32_t node = length; node < graph.root; node++)
        vector_push(graph.edges, node);
    graph.first_edge[graph.root + 1] = graph.edges.count;

    struct dominators tree;
    dominators_compute(&tree, &graph);
    for (uint32_t number = 2; number <= tree.count; number++) {
        uint32_t node = tree.nodes[number];
        assert_int_equal(tree.nodes[tree.immediate[number]],
                         node > 0 && node < length ? node - 1 : graph.root);
    }
    dominators_free(&tree);
    graph_free(&graph);
}

static void a_path_is_a_shortest_one(void **unused)
{
    (void)unused;
    uint64_t state = random_seed();
    for (int round = 0; round < ROUNDS; round++) {
        struct graph graph = random_graph(&state, true);
        uint32_t distances[MAX_NODES], target = random_below(&state, graph.root);
        find_distances(&graph, graph.root, NO_NODE, distances);
        if (distances[target] != UNREACHED) {
            size_t length;
            uint32_t *path = graph_path(&graph, target, &length);
            assert_int_equal(length, distances[target]);
            assert_int_equal(path[length - 1], target);
            for (size_t i = 0; i < length; i++) {
                find_distances(&graph, i ? path[i - 1] : graph.root, NO_NODE, distances);
                assert_int_equal(distances[path[i]], 1);
            }
            free(path);
        }
        graph_free(&graph);
    }
}

static void only_its_own_cycle_leads_to_a_leader(void **unused)
{
    (void)unused;
    uint64_t state = random_seed();
    uint8_t all_live[MAX_NODES] = {TIER_LIVE};
    for (int round = 0; round < ROUNDS / 10; round++) {
        struct graph graph = random_graph(&state, false);
        uint32_t *leaders = graph_leak_leaders(&graph, &(struct inventory){.states = all_live});
        for (uint32_t node = 0; node < graph.root; node++) {
            assert_int_equal(leaders[leaders[node]], leaders[node]);
            assert_true(leads_to(&graph, leaders[node], node));
            for (uint32_t other = 0; leaders[node] == node && other < graph.root; other++)
                if (leads_to(&graph, other, node))
                    assert_true(leads_to(&graph, node, other) && leaders[other] == node);
        }
        free(leaders);
        graph_free(&graph);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_node_dominates_what_its_removal_cuts_off),
        cmocka_unit_test(a_long_list_whose_loads_the_root_holds_too),
        cmocka_unit_test(a_path_is_a_shortest_one),
        cmocka_unit_test(only_its_own_cycle_leads_to_a_leader),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
