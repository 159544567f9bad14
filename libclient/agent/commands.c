#include "libclient/agent/commands.h"

#include "libclient/agent/profile_page.h"
#include "libclient/agent/report.h"
#include "libclient/agent/sampling_hold.h"
#include "libclient/heap/housekeeping.h"

enum {
    SCRATCH_BYTES = 64 * 1024,
    MESSAGE_BYTES = 256,
    MAX_SKIPPED_COUNT = 64
};

static Tcm__Frame answer;

static void *take_scratch(void *used_bytes, size_t bytes)
{
    LARGE_TABLE static uint8_t scratch[SCRATCH_BYTES];
    size_t *used = used_bytes;
    if (bytes > SCRATCH_BYTES - *used)
        return NULL;
    void *taken = scratch + *used;
    *used += round_up(bytes, MIN_ALIGNMENT);
    return taken;
}

static void keep_scratch(void *used_bytes, void *pointer)
{
    (void)used_bytes;
    (void)pointer;
}

const Tcm__Frame *commands_decode(const uint8_t *body, size_t body_bytes)
{
    size_t used_bytes = 0;
    ProtobufCAllocator allocator = {take_scratch, keep_scratch, &used_bytes};
    return tcm__frame__unpack(&allocator, body_bytes, body);
}

/* Returns the message, for the caller to write. */
static struct text answer_error(Tcm__ErrorCode code)
{
    static Tcm__Error error;
    static char message[MESSAGE_BYTES];
    tcm__error__init(&error);
    error.has_code = true;
    error.code = (uint32_t)code;
    error.message = message;
    answer.body_case = TCM__FRAME__BODY_ERROR;
    answer.error = &error;
    return text_over(message, sizeof message);
}

static Tcm__Report *answer_report(void)
{
    answer.body_case = TCM__FRAME__BODY_REPORT;
    answer.report = report_begin(NULL);
    report_add_tunables(answer.report);
    return answer.report;
}

static bool add_setting(struct settings_change *change, const Tcm__Setting *setting,
                        struct text *why)
{
    const char *name = setting->name ? setting->name : "";
    int id = tunable_find(name);
    if (id < 0) {
        text_add(why, "its libtcm " TCM_VERSION " has no tunable ");
        text_add_quoted(why, name);
        return false;
    }
    if (!setting->has_value) {
        change->set_mask &= ~(1U << id);
        change->unset_mask |= 1U << id;
        return true;
    }
    if (tunable_check((enum tunable_id)id, setting->value, why) < 0)
        return false;
    settings_change_set(change, (enum tunable_id)id, setting->value);
    return true;
}

static void apply(const Tcm__Apply *request)
{
    struct text why = answer_error(TCM__ERROR_CODE__ERROR_CODE_INVALID);
    if (request->source != SOURCE_AUTO && request->source != SOURCE_POLICY &&
        request->source != SOURCE_OPERATOR) {
        text_add(&why, "tcmd may set only auto, policy and operator values");
        return;
    }

    static char *skipped[MAX_SKIPPED_COUNT];
    size_t skipped_count = 0;
    struct settings_change change = {
        .source = (enum tunable_source)request->source,
        .unset_mask = request->replace ? ~0U : 0,
    };
    for (size_t i = 0; i < request->n_settings; i++) {
        const Tcm__Setting *setting = request->settings[i];
        if (add_setting(&change, setting, &why))
            continue;
        if (!request->skip_invalid)
            return;
        if (setting->name && skipped_count < MAX_SKIPPED_COUNT)
            skipped[skipped_count++] = setting->name;
    }
    sampling_hold_yield_to(&change);
    housekeeping_retune(&change);

    Tcm__Report *report = answer_report();
    report->skipped = skipped;
    report->n_skipped = skipped_count;
}

static void describe(const Tcm__ReportRequest *request)
{
    housekeeping_count_releasable();
    Tcm__Report *report = answer_report();
    if (request->size_classes)
        report_add_size_classes(report);
    if (request->threads)
        report_add_threads(report);
}

static void profile(const Tcm__ProfileRequest *request)
{
    if (request->has_hold_token && !sampling_hold_set(request->hold_token, request->hold_ms)) {
        struct text why = answer_error(TCM__ERROR_CODE__ERROR_CODE_LIMIT);
        text_add(&why, "too many others are profiling it; wait until one of them has finished");
        return;
    }
    answer.body_case = TCM__FRAME__BODY_PROFILE;
    answer.profile = profile_page_for(request);
}

const Tcm__Frame *commands_execute(const Tcm__Frame *request)
{
    if (request->request_id == 0)
        return NULL;
    tcm__frame__init(&answer);
    answer.has_reply_to = true;
    answer.reply_to = request->request_id;

    switch (request->body_case) {
    case TCM__FRAME__BODY_REPORT_REQUEST:
        describe(request->report_request);
        break;
    case TCM__FRAME__BODY_APPLY:
        apply(request->apply);
        break;
    case TCM__FRAME__BODY_RELEASE:
        housekeeping_release_all();
        answer_report();
        break;
    case TCM__FRAME__BODY_PROFILE_REQUEST:
        profile(request->profile_request);
        break;
    default: {
        struct text why = answer_error(TCM__ERROR_CODE__ERROR_CODE_UNSUPPORTED);
        text_add(&why, "its libtcm " TCM_VERSION " is too old for this request");
    }
    }
    return &answer;
}
