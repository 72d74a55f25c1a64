name: private-pki
description: A root, an intermediate, and certificates for mutual TLS.
runtime: nodejs
