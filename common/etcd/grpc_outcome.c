#include "common/etcd/grpc_outcome.h"

#include "common/basics.h"

#include <string.h>

/* gRPC's status codes. */
enum {
    STATUS_CANCELLED = 1,
    STATUS_UNKNOWN = 2,
    STATUS_DEADLINE_EXCEEDED = 4,
    STATUS_PERMISSION_DENIED = 7,
    STATUS_INTERNAL = 13,
    STATUS_UNAVAILABLE = 14,
};

void grpc_outcome_read_header(struct grpc_outcome *outcome, const char *line, size_t length)
{
    CLEANUP(cleanup_free) char *name = must(strndup(line, length));
    char *value = name;
    name[strcspn(name, "\r\n")] = '\0';
    strsep(&value, ":");
    if (value && strcasecmp(name, "grpc-status") == 0)
        outcome->status = strtol(value, NULL, 10);
    else if (value && strcasecmp(name, "grpc-message") == 0)
        copy_string(outcome->message, sizeof outcome->message, value + strspn(value, " "));
}

static bool may_pass(long status)
{
    return status == STATUS_CANCELLED || status == STATUS_UNKNOWN ||
           status == STATUS_DEADLINE_EXCEEDED || status == STATUS_INTERNAL ||
           status == STATUS_UNAVAILABLE;
}

static const char *advise(const struct grpc_outcome *outcome, const char *url,
                          const struct grpc_tls *tls)
{
    bool has_tls = strncmp(url, "https:", strlen("https:")) == 0;
    switch (outcome->code) {
    case CURLE_OK:
        return "it ended the call without an answer; is that etcd's client port?";
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_CONNECT:
        return "cannot connect; check the address, and that etcd is running";
    case CURLE_OPERATION_TIMEDOUT:
        return "it did not answer in time";
    case CURLE_PEER_FAILED_VERIFICATION:
        return "its certificate is not trusted; it must be in date, name that address, and be "
               "signed by the authority in --etcd-cacert";
    case CURLE_SSL_CACERT_BADFILE:
        return "--etcd-cacert must be a certificate in PEM format";
    case CURLE_SSL_CERTPROBLEM:
        return "--etcd-cert and --etcd-key must be a certificate and its unencrypted key, in PEM";
    default:
        break;
    }
    if (!has_tls)
        return "the connection broke; if etcd is running there, it may need https://";
    /* Under TLS 1.3 a client learns of its refusal only after the handshake, and the server's alert
     * can be lost as the connection closes. */
    if (!tls->cert)
        return "the connection broke; etcd may need a client certificate, from --etcd-cert";
    if (strstr(outcome->detail, "alert"))
        return "it refused the client certificate; --etcd-cert must be in date, and be signed by "
               "an "
               "authority that etcd trusts";
    return "the connection broke; if etcd is running there with TLS, it may have refused the "
           "client "
           "certificate in --etcd-cert";
}

struct grpc_error grpc_outcome_explain(const struct grpc_outcome *outcome, const char *url,
                                       const struct grpc_tls *tls)
{
    struct grpc_error error = {.failure = GRPC_UNREACHABLE};
    CLEANUP(cleanup_free) char *cause = NULL;
    if (outcome->fault) {
        cause = must(strdup(outcome->fault));
    } else if (outcome->status != 0) {
        error.failure = may_pass(outcome->status) ? GRPC_BUSY : GRPC_REFUSED;
        cause =
            format_string("%s%s", outcome->message,
                          outcome->status == STATUS_PERMISSION_DENIED
                              ? "; the user that the certificate names needs a role for that key"
                              : "");
    } else {
        error.failure = outcome->code == CURLE_OPERATION_TIMEDOUT ? GRPC_BUSY : GRPC_UNREACHABLE;
        cause = format_string("%s (%s)", advise(outcome, url, tls),
                              *outcome->detail ? outcome->detail
                                               : libcurl.easy_strerror(outcome->code));
    }
    snprintf(error.text, sizeof error.text, "etcd at %s: %s", url, cause);
    return error;
}
