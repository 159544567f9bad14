-- Makes a known number of objects of each kind after the first line of input, and says so.
local kept = {}

local function settle()
    collectgarbage()
    collectgarbage()
    -- This fills the C stack that io.read's buffer will take, where a dead word would be a root.
    local _ = string.rep("x", 8000)
    io.write("{}\n")
    io.flush()
    io.read()
end

local function make()
    for i = 1, 3000 do kept[#kept + 1] = {} end
    for i = 1, 2000 do kept[#kept + 1] = string.format("short %d", i) end
    for i = 1, 500 do kept[#kept + 1] = string.rep("long", 30 + i) end
    for i = 1, 700 do kept[#kept + 1] = function() return i end end
    for i = 1, 60 do kept[#kept + 1] = string.gmatch("subject", ".") end
    for i = 1, 40 do kept[#kept + 1] = coroutine.create(settle) end
    for i = 1, 25 do kept[#kept + 1] = io.tmpfile() end
    for i = 1, 9000 do local garbage = {} end
end

-- In 5.4 the first long string.rep registers a metatable.
local _ = string.rep("x", 5000)
settle()
make()
settle()
settle()
