-- Moves a partition's position and makes the writes that go with it, all or nothing.
-- Only the lease's present holder may, and only from the position that it last saw.
-- Each write is its number of words, then the words. Its key has the partition's hash tag.
local lease, position = KEYS[1], KEYS[2]
local token, from, to = ARGV[1], ARGV[2], ARGV[3]
if redis.call('GET', lease) ~= token or (redis.call('GET', position) or '0-0') ~= from then return 0 end
redis.call('SET', position, to)
local at = 4
while at <= #ARGV do
  local words = tonumber(ARGV[at])
  redis.call(unpack(ARGV, at + 1, at + words))
  at = at + words + 1
end
return 1
