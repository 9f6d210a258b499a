-- Appends those of a vehicle's records that are new, as one entry.
-- Returns a refusal, or "=" and a letter a record: A accepted, R not new, S superseded by what follows it.
local inbox, ledger, recent, names = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local vehicle, header, may_create = ARGV[1], ARGV[2], ARGV[3] == '1'
local window, max_backlog, max_rate = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])
local FIXED = 6 -- then a kind, a time and the bytes for each record. Times have 19 digits and compare as text.
local BURST_S, RECENT, SPAN_GAP_NS, MAX_SPANS, SPAN_BYTES = 2, 256, 60e9, 64, 38
local count = (#ARGV - FIXED) / 3

local held, flat = {}, redis.call('HGETALL', ledger)
for at = 1, #flat, 2 do held[flat[at]] = flat[at + 1] end
if #flat == 0 and not may_create then return 'unknown' end
local waiting = tonumber(held.waiting or 0)
if waiting >= window or redis.call('XLEN', inbox) >= max_backlog then return 'busy' end

local clock = redis.call('TIME')
local now_s = clock[1] + clock[2] / 1e6
local paid_until_s = math.min(math.max(tonumber(held.paid_until_s or 0), now_s), now_s + 2 * BURST_S)
if paid_until_s > now_s + BURST_S then return 'fast' end

local changed = {'paid_until_s', paid_until_s + count / max_rate}
local dirty = {}
local function set(field, value) held[field], dirty[field] = value, true end

local function cover(time)
  if not held.to then
    set('from', time)
  elseif time <= held.to then
    return
  elseif tonumber(time) - tonumber(held.to) > SPAN_GAP_NS then
    set('spans', string.sub((held.spans or '') .. held.from .. held.to, -MAX_SPANS * SPAN_BYTES))
    set('from', time)
  end
  set('to', time)
end

-- Records that may come out of order are known by their digests, back to a floor.
local function is_new_unordered(time, bytes)
  local score = tonumber(string.sub(time, 1, 16))
  if score <= tonumber(held.floor_us or -1) then return false end
  if redis.call('ZADD', recent, 'NX', score, string.sub(redis.sha1hex(bytes), 1, 16)) == 0 then return false end
  if redis.call('ZCARD', recent) > RECENT then set('floor_us', redis.call('ZPOPMIN', recent)[2]) end
  return true
end

local verdicts, superseded_to = {}, 0
for at = 1, count do
  local kind, time, bytes = unpack(ARGV, FIXED + 3 * at - 2, FIXED + 3 * at)
  if kind == '' then
    verdicts[at] = 'A'
  else
    local later = time > (held[kind] or '')
    local new = later
    if kind == 'other' then
      new = is_new_unordered(time, bytes)
    else
      superseded_to = new and 0 or at
    end
    if new and later then
      set(kind, time)
      cover(time)
    end
    verdicts[at] = new and 'A' or 'R'
  end
end

-- An ephemeris or an anchor that comes before nothing but repeated epochs was sent with them the first time.
local parts = {header}
for at = 1, count do
  if at < superseded_to and ARGV[FIXED + 3 * at - 2] == '' then verdicts[at] = 'S' end
  if verdicts[at] == 'A' then parts[#parts + 1] = ARGV[FIXED + 3 * at] end
end
if #parts > 1 then
  redis.call('XADD', inbox, '*', 'v', vehicle, 'd', table.concat(parts))
  set('waiting', waiting + #parts - 1)
end
for field in pairs(dirty) do
  changed[#changed + 1] = field
  changed[#changed + 1] = held[field]
end
redis.call('HSET', ledger, unpack(changed))
if #flat == 0 then redis.call('ZADD', names, 0, vehicle) end
return '=' .. table.concat(verdicts)
