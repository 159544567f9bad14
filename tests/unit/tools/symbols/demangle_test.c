#include "tests/unit/unit.h"
#include "tools/tcmctl/symbols/demangle.h"

#include <stdio.h>
#include <string.h>

static void expect(char *found, const char *expected)
{
    assert_string_equal(found, expected);
    free(found);
}

static void names_of_each_kind(void **state)
{
    (void)state;
    expect(demangle_symbol("_ZN2ns5Cache6insertEPKci"), "ns::Cache::insert");
    expect(demangle_symbol("_ZN3app4load17h0123456789abcdefE"), "app::load");
    expect(demangle_symbol("strdup@@GLIBC_2.2.5"), "strdup");
    expect(demangle_symbol("i"), "i");
    expect(demangle_symbol("_Z<broken>"), "_Z<broken>");
    expect(demangle_type("N1n1CE"), "n::C");
    expect(demangle_type("3BoxIiE"), "Box<int>");
    expect(demangle_type("?"), "?");
}

static void a_name_that_doubles_at_each_step_is_cut_off(void **state)
{
    (void)state;
    char name[1024] = "1TI1PIiiE";
    for (int step = 1; step < 36; step++) {
        char digit = (char)(step < 10 ? '0' + step : 'A' + step - 10);
        snprintf(name + strlen(name), 20, "S0_IS%c_S%c_E%s", digit, digit, step == 35 ? "E" : "");
    }
    char *readable = demangle_type(name);
    assert_int_equal(strlen(readable), 4096 + 3);
    expect(strndup(readable, 13), "T<P<int, int>");
    free(readable);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_of_each_kind),
        cmocka_unit_test(a_name_that_doubles_at_each_step_is_cut_off),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
