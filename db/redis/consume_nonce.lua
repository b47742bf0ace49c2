-- Uses one count of a nonce. Returns 0 if it was fresh, 1 for a replay, and 2 if the nonce is stale.
-- KEYS: state, the nonce
-- ARGV: its epoch, its issue time, and the count or * for all of it
local state = redis.call('HMGET', KEYS[1], 'era', 'lifetime')
if state[1] ~= ARGV[1] then
    return 2
end
-- By this one clock, so that no node takes a nonce whose record has expired.
local last_second = ARGV[2] + state[2]
if tonumber(redis.call('TIME')[1]) > last_second then
    return 2
end
local used = redis.call('SCARD', KEYS[2])
if used > 0 and (ARGV[3] == '*' or redis.call('SISMEMBER', KEYS[2], '*') == 1) then
    return 1
end
if used >= 512 then
    return 2
end
if redis.call('SADD', KEYS[2], ARGV[3]) == 0 then
    return 1
end
redis.call('EXPIREAT', KEYS[2], last_second + 2)
return 0
