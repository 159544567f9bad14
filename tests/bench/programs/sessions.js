// A gateway's heap: requests replace cached bodies at random, so that the survivors scatter. V8 has
// a heap of its own, so it is the buffers, hashes and compressors that reach malloc.
const crypto = require("crypto");
const zlib = require("zlib");

let state = 1;
const below = (limit) => (state = (state * 48271) % 2147483647) % limit;
const bodies = new Array(20000).fill(Buffer.alloc(0));
let total = 0;
for (let request = 0; request < Number(process.argv[2]); request++) {
    bodies[below(bodies.length)] = Buffer.alloc(100 + below(4000), `body ${request} `);
    const body = bodies[below(bodies.length)];
    total += crypto.createHash("sha1").update(body).digest()[0];
    total += new URL(`/shop/${request}?item=${below(5000)}`, "http://localhost").search.length;
    if (request % 64 === 0) total += zlib.inflateSync(zlib.deflateSync(body)).length;
}
console.log(total);
