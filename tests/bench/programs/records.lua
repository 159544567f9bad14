-- Tables, strings and closures: builds orders, groups them, and renders a report.
local total = 0
for round = 1, tonumber(arg[1]) do
    local by_customer = {}
    for id = 1, 20000 do
        local order = {id = id, customer = "customer-" .. (id * 7919 + round) % 3001, lines = {}}
        for line = 1, 1 + id % 5 do
            order.lines[line] = {item = "item-" .. (id * line) % 997, price = line * 3}
        end
        order.describe = function() return order.customer .. "#" .. order.id end
        by_customer[order.customer] = by_customer[order.customer] or {}
        table.insert(by_customer[order.customer], order)
    end
    for _, orders in pairs(by_customer) do
        local parts = {}
        for _, order in ipairs(orders) do
            parts[#parts + 1] = order.describe() .. string.rep(" ", #order.lines * 8)
        end
        total = total + #table.concat(parts, "\n")
    end
end
print(total)
