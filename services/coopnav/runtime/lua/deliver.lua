-- Appends an entry of deliveries, unless the inbox is full.
if redis.call('XLEN', KEYS[1]) >= tonumber(ARGV[1]) then return 0 end
redis.call('XADD', KEYS[1], '*', 'v', '', 'd', ARGV[2])
return 1
