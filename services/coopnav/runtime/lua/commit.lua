-- Moves a partition's position and makes the writes that go with it, all or nothing.
-- Only the lease's present holder may, and only from the position that it last saw.
-- The writes are a MessagePack list of commands, each a list of words. A write's key has the partition's hash tag.
local lease, position = KEYS[1], KEYS[2]
local token, from, to = ARGV[1], ARGV[2], ARGV[3]
if redis.call('GET', lease) ~= token or (redis.call('GET', position) or '0-0') ~= from then return 0 end
redis.call('SET', position, to)
for _, write in ipairs(cmsgpack.unpack(ARGV[4])) do redis.call(unpack(write)) end
return 1
