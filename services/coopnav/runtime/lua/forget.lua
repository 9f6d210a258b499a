-- Removes everything of one vehicle, and ends the partition's lease so that no replica goes on with its engine.
-- With a time in ARGV[2], the lease's holder asks: the vehicle goes only if it has been idle since then.
local inbox, lease, latest, names, seen, ledger = unpack(KEYS, 1, 6)
local vehicle, idle_since_ms = ARGV[1], tonumber(ARGV[2])
if idle_since_ms then
  if tonumber(redis.call('HGET', ledger, 'paid_until_s') or 0) * 1000 > idle_since_ms then return 0 end
  if tonumber(redis.call('HGET', ledger, 'waiting') or 0) > 0 then return 0 end
elseif redis.call('ZSCORE', names, vehicle) then
  for _, entry in ipairs(redis.call('XRANGE', inbox, '-', '+')) do
    if entry[2][2] == vehicle then redis.call('XDEL', inbox, entry[1]) end
  end
  redis.call('DEL', lease)
end
redis.call('DEL', unpack(KEYS, 6))
redis.call('HDEL', latest, vehicle)
redis.call('ZREM', seen, vehicle)
return redis.call('ZREM', names, vehicle)
