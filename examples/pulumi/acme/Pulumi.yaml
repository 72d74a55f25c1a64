name: acme
description: A certificate for a domain and its subdomains, validated through RFC 2136.
runtime: nodejs
