-- Replace a job's record if it is still the one that was read. Doing it twice changes nothing more.
-- KEYS: the records, the expiry times. ARGV: id, the old record or '', the new record, its expiry, the most jobs kept.
local id, old, new = ARGV[1], ARGV[2], ARGV[3]
local present = redis.call('HGET', KEYS[1], id) or ''
if present == new then return 1 end
if present ~= old then return 0 end
if old == '' and redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[5]) then return 0 end
redis.call('HSET', KEYS[1], id, new)
redis.call('ZADD', KEYS[2], ARGV[4], id)
return 1
