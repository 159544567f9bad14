#include "common/etcd/tls.h"

#include "common/basics.h"

#include <event2/bufferevent_ssl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <string.h>

static const char *load(SSL_CTX *context, const struct tls_files *files)
{
    SSL_CTX_set_default_passwd_cb_userdata(context, ""); /* never prompt for one */
    if (!files->cacert)
        SSL_CTX_set_default_verify_paths(context);
    else if (!SSL_CTX_load_verify_locations(context, files->cacert, NULL))
        return "--etcd-cacert must be a certificate in PEM format";
    if (files->cert && !(SSL_CTX_use_certificate_chain_file(context, files->cert) &&
                         SSL_CTX_use_PrivateKey_file(context, files->key, SSL_FILETYPE_PEM) &&
                         SSL_CTX_check_private_key(context)))
        return "--etcd-cert and --etcd-key must be a certificate and its unencrypted key, in PEM";
    return NULL;
}

static SSL *make_session(const struct tls_files *files, const char **why)
{
    SSL_CTX *context = must(SSL_CTX_new(TLS_client_method()));
    SSL *session = (*why = load(context, files)) ? NULL : must(SSL_new(context));
    SSL_CTX_free(context);
    ERR_clear_error();
    return session;
}

const char *tls_check(const struct tls_files *files)
{
    const char *why;
    SSL_free(make_session(files, &why));
    return why;
}

static void expect_host(SSL *session, const char *host)
{
    /* A certificate names neither an address's zone nor the dot that ends a full name. */
    size_t length = strcspn(host, "%");
    CLEANUP(cleanup_free)
    char *name = must(strndup(host, length - (length > 1 && host[length - 1] == '.')));
    X509_VERIFY_PARAM *wanted = SSL_get0_param(session);
    if (!X509_VERIFY_PARAM_set1_ip_asc(wanted, name) &&
        !(X509_VERIFY_PARAM_set1_host(wanted, name, 0) && SSL_set_tlsext_host_name(session, name)))
        out_of_memory();
    /* The authority that is given need not be a root. */
    X509_VERIFY_PARAM_set_flags(wanted, X509_V_FLAG_PARTIAL_CHAIN);
    SSL_set_verify(session, SSL_VERIFY_PEER, NULL);
}

struct bufferevent *tls_open(struct event_base *base, int fd, int options,
                             const struct tls_files *files, const char *host, const char **why)
{
    /* HTTP/1.1 is offered so that a proxy with nothing else says so, in words. */
    static const unsigned char protocols[] = "\x02h2\x08http/1.1";
    SSL *session = make_session(files, why);
    if (!session) {
        close(fd);
        return NULL;
    }
    expect_host(session, host);
    if (SSL_get_min_proto_version(session) < TLS1_2_VERSION)
        SSL_set_min_proto_version(session, TLS1_2_VERSION);
    SSL_set_alpn_protos(session, protocols, sizeof protocols - 1);
    SSL_set_mode(session, SSL_MODE_RELEASE_BUFFERS);
    return must(bufferevent_openssl_socket_new(base, fd, session, BUFFEREVENT_SSL_CONNECTING,
                                               options | BEV_OPT_CLOSE_ON_FREE));
}

char *tls_explain(struct bufferevent *stream, const struct tls_files *files)
{
    long verdict = SSL_get_verify_result(bufferevent_openssl_get_ssl(stream));
    if (verdict != X509_V_OK)
        return format_string("its certificate is not trusted; it must be in date, name that "
                             "address, and be signed by the authority in --etcd-cacert (%s)",
                             X509_verify_cert_error_string(verdict));
    const char *detail = "it was closed";
    for (unsigned long error; (error = bufferevent_get_openssl_error(stream));)
        if (ERR_GET_LIB(error) == ERR_LIB_SSL)
            detail = ERR_reason_error_string(error) ?: detail;
    /* Under TLS 1.3 a client learns of its refusal only after the handshake, and the server's alert
     * can be lost as the connection closes. */
    return format_string(
        "%s (%s)",
        !files->cert ? "the connection broke; etcd may need a client certificate, from --etcd-cert"
        : strstr(detail, "alert")
            ? "it refused the client certificate; --etcd-cert must be in date, and be signed by an "
              "authority that etcd trusts"
            : "the connection broke; if etcd is running there with TLS, it may have refused the "
              "client certificate in --etcd-cert",
        detail);
}
