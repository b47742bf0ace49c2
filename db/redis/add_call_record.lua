-- Appends a call record, unless its writer has sent it before and did not get the reply.
-- KEYS: the stream, and the number of the writer's last record.
-- ARGV: this record's number, the record, how many records to keep, and the seconds to keep KEYS[2].
if tonumber(ARGV[1]) <= tonumber(redis.call('GET', KEYS[2]) or 0) then
    return 0
end
redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[3], '*', 'r', ARGV[2])
redis.call('SET', KEYS[2], ARGV[1], 'EX', ARGV[4])
return 1
