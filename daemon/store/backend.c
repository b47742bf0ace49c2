#include "store/backend.h"

#include "store/redis/backend.h"
#include "store/sqlite/backend.h"

const struct backend_ops *backend_for(const struct config *config)
{
    return config_is_cluster(config) ? &BACKEND_REDIS : &BACKEND_SQLITE;
}
