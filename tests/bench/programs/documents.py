"""Dicts, lists and strings: builds documents, and takes them through JSON and an index."""

import json
import sys

total = 0
for batch in range(int(sys.argv[1])):
    documents = [
        {
            "id": number,
            "title": f"document {number} of batch {batch}",
            "tags": [f"tag-{number * step % 997}" for step in range(1, 2 + number % 6)],
            "body": "text " * (number % 120),
            "position": {"x": number / 3, "y": number / 7},
        }
        for number in range(8000)
    ]
    index: dict[str, list[tuple[int, list[str]]]] = {}
    for document in json.loads(json.dumps(documents)):
        for tag in document["tags"]:
            index.setdefault(tag, []).append((document["id"], document["title"].split()))
    total += sum(len(sorted(entries, reverse=True)) for entries in index.values())
print(total)
