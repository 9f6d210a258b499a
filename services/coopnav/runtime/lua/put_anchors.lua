-- Stores anchors, given as an id and a value each, unless that would exceed the limit in ARGV[1].
-- Returns how many are new, or -1.
local anchors, added = KEYS[1], 0
for at = 2, #ARGV, 2 do added = added + 1 - redis.call('HEXISTS', anchors, ARGV[at]) end
if redis.call('HLEN', anchors) + added > tonumber(ARGV[1]) then return -1 end
for at = 2, #ARGV, 2 do redis.call('HSET', anchors, ARGV[at], ARGV[at + 1]) end
return added
