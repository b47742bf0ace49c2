#include "ctl/cluster.h"

#include <unistd.h>

#include "ctl/arguments.h"
#include "ctl/json.h"
#include "store/account_db.h"
#include "store/redis/tools.h"
#include "store/state_dir.h"

static bool check_cluster(const struct config *config, struct error *error)
{
    return config_is_cluster(config) || fail(error, "the config has no cluster; add that first");
}

bool cluster_take_files(const struct call *call, const struct config *config, struct error *error)
{
    struct copied copied = {0};

    if (!check_cluster(config, error))
        return false;
    int lock = state_dir_lock(config->state_dir.ptr, error);
    if (lock < 0)
        return fail(error, "%s; stop this node's daemon first", error->text);
    bool is_copied = cluster_copy(config, &copied, error);
    close(lock);
    if (!is_copied)
        return false;
    if (call_has(call, OPTION_JSON))
        return print_json(json_pack("{sI sI sI}", "accounts", (json_int_t)copied.accounts,
                                    "skipped", (json_int_t)copied.skipped, "addresses",
                                    (json_int_t)copied.addresses),
                          error);
    printf("Copied %zu accounts and the bindings of %zu addresses. Skipped %zu accounts whose name "
           "or alias the cluster has or had.\n",
           copied.accounts, copied.addresses, copied.skipped);
    return true;
}

bool cluster_take_remembered(const struct call *call, const struct config *config,
                             struct error *error)
{
    struct account_db *db = check_cluster(config, error)
                                ? account_db_open_as(config, FROM_CLUSTER_RESTORING, error)
                                : NULL;
    bool is_restored = db != NULL;

    (void)call;
    account_db_close(db);
    return is_restored;
}
