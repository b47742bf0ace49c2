-- A node says that it is alive, and learns the shared state. docs/internals/storage.md has the keys.
-- KEYS: state, nodes
-- ARGV: node, the prefix of its channel, the nonce lifetime, a new nonce epoch (the field `era`),
--       the fingerprint of its secrets; and only on a new connection: the primary's identity, the
--       last generation that the node knows of, and secrets to offer as names and values, a new
--       nonce secret first.
local state, nodes = KEYS[1], KEYS[2]
local primary = ARGV[6]

if primary then
    local known = tonumber(redis.call('HGET', state, 'generation')) or 0
    -- Writes may have been lost if another process than before is the primary. And after a loss,
    -- a node that had missed some generations may have come first, and begun too low.
    if redis.call('HGET', state, 'primary') ~= primary or tonumber(ARGV[7]) > known then
        -- The nonce secret is replaced, since one of those writes may have been its rotation.
        redis.call('HSET', state, 'primary', primary, 'era', ARGV[4], ARGV[8], ARGV[9],
                   'generation', math.max(known, tonumber(ARGV[7])) + 1)
    end
    for i = 8, #ARGV, 2 do
        redis.call('HSETNX', state, ARGV[i], ARGV[i + 1])
    end
elseif redis.call('HEXISTS', state, 'primary') == 0 then
    return redis.error_reply('LOST the data is gone')
end

-- What was recorded under a shorter lifetime would be forgotten too soon.
if tonumber(ARGV[3]) > (tonumber(redis.call('HGET', state, 'lifetime')) or 0) then
    redis.call('HSET', state, 'lifetime', ARGV[3], 'era', ARGV[4])
end

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZADD', nodes, now, ARGV[1])
redis.call('ZREMRANGEBYSCORE', nodes, '-inf', now - 3000)
local alive = {}
for _, node in ipairs(redis.call('ZRANGE', nodes, 0, -1)) do
    if redis.call('PUBSUB', 'NUMSUB', ARGV[2] .. node)[2] > 0 then
        alive[#alive + 1] = node
    end
end

local secrets = redis.call('HMGET', state, 'secret', 'route-secret', 'decoy-secret', 'node-secret')
local fingerprint = redis.sha1hex(table.concat(secrets))
local head = redis.call('HMGET', state, 'era', 'generation')
return {head[1], head[2], alive, fingerprint, fingerprint ~= ARGV[5] and secrets or {}}
