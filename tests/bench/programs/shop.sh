#!/bin/sh
# shop.sh SOCKET QUERIES: four clients replace, read and summarise rows of varied length in a MariaDB
# server, which is then shut down.
set -eu
mariadb-slap --no-defaults --socket="$1" --silent --concurrency=4 --number-of-queries="$2" \
    --delimiter=';' --detach=500 --create-schema=shop \
    --create="CREATE TABLE orders (id INT PRIMARY KEY, customer INT, body TEXT, KEY (customer));
              INSERT INTO orders SELECT seq, seq % 500, JSON_OBJECT('note', REPEAT('n', seq % 400))
                  FROM seq_1_to_10000" \
    --query="SET @id = 1 + FLOOR(RAND() * 10000);
             UPDATE orders SET body = JSON_OBJECT('note', REPEAT('n', RAND() * 400)) WHERE id = @id;
             SELECT JSON_VALUE(body, '\$.note') FROM orders WHERE id = @id;
             SELECT id FROM orders WHERE customer = @id % 500 ORDER BY LENGTH(body);
             SELECT LENGTH(body) DIV 50 AS bin, GROUP_CONCAT(id) FROM orders
                 WHERE id BETWEEN @id AND @id + 20 GROUP BY bin"
mariadb-admin --no-defaults --socket="$1" shutdown
