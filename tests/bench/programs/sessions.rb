# frozen_string_literal: true

# A web application's heap: requests replace sessions at random, so that the survivors scatter.
require "json"

random = Random.new(1)
sessions = Array.new(20_000)
total = 0
Integer(ARGV[0]).times do |request|
  cart = Array.new(1 + random.rand(8)) do |line|
    { "item" => "item-#{random.rand(5000)}", "count" => line, "note" => "n" * random.rand(200) }
  end
  sessions[random.rand(sessions.size)] = { "id" => request, "cart" => cart }
  session = sessions[random.rand(sessions.size)] or next
  page = session["cart"].map { |line| "<li>#{line['item']}: #{line['note']}</li>" }.join
  total += page.size + (request % 8 == 0 ? JSON.parse(JSON.generate(session)).size : 0)
end
puts total
