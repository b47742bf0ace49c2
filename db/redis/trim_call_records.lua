-- Deletes some of the records in the stream KEYS[1] whose id is below ARGV[1], and says how many.
-- Only the approximate form takes a limit, but it leaves a block that is not old as a whole.
local count = redis.call('XTRIM', KEYS[1], 'MINID', '~', ARGV[1], 'LIMIT', 10000)
if count > 0 then
    return count
end
return redis.call('XTRIM', KEYS[1], 'MINID', ARGV[1])
