-- Replaces a value if it is as expected, and returns 1. Otherwise it returns the value. None is empty.
-- KEYS: state, the value
-- ARGV: the generation, the expected value, the new one, and the Unix time of its end or 0
if redis.call('HGET', KEYS[1], 'generation') ~= ARGV[1] then
    return redis.error_reply('LOST the generation has changed')
end
local present = redis.call('GET', KEYS[2]) or ''
if present ~= ARGV[2] then
    return present
end
if ARGV[3] == present then
    return 1
elseif ARGV[3] == '' then
    redis.call('DEL', KEYS[2])
elseif ARGV[4] == '0' then
    redis.call('SET', KEYS[2], ARGV[3])
else
    redis.call('SET', KEYS[2], ARGV[3], 'EXAT', ARGV[4])
end
return 1
