-- One step of a scan. ARGV: the cursor and the pattern. Returns the next cursor, then the values.
local step = redis.call('SCAN', ARGV[1], 'MATCH', ARGV[2], 'COUNT', 256)
local reply = {step[1]}
for _, key in ipairs(step[2]) do
    reply[#reply + 1] = redis.call('GET', key)
end
return reply
