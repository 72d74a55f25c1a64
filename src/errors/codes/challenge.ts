/** Errors about challenge solvers and DNS services. */
export const challengeCodes = {
  CHALLENGE_PORT_UNAVAILABLE: "The http-01 or tls-alpn-01 listener cannot have its port or address.",
  CHALLENGE_WEBROOT_UNWRITABLE: "The http-01 file cannot be written to, or removed from, the webroot.",
  DNS_SERVER_UNREACHABLE: "A DNS server gave no answer over UDP or TCP.",
  DNS_LOOKUP_FAILED: "No resolver could say where a challenge record belongs.",
  DNS_CNAME_LOOP: "The CNAME records from a challenge name never reach an end.",
  DNS_ZONE_NOT_HELD: "The challenge record belongs in a zone that no given DNS provider can write.",
  DNS_ZONE_AMBIGUOUS: "The DNS service has several zones of one name, and the settings do not say which is meant.",
  DNS_CREDENTIAL_REFUSED: "The DNS service did not accept the credential, or it lacks a permission.",
  DNS_TSIG_BADKEY: "The name server knows no TSIG key of this name and algorithm.",
  DNS_TSIG_BADSIG: "The name server has another secret for this TSIG key.",
  DNS_TSIG_BADTIME: "This machine's clock and the name server's are too far apart for TSIG.",
  DNS_REPLY_UNVERIFIED: "The reply to a signed update was not signed with the same key.",
  DNS_UPDATE_REFUSED: "The name server's policy does not allow this update.",
  DNS_CHANGE_FAILED: "The DNS service did not make a change. The message has its reason.",
  DNS_NOT_PROPAGATED: "A challenge record was accepted, but a name server did not serve it in time.",
  DNS_DELEGATION_MISSING: "acme-dns needs a CNAME from the challenge name. The message gives the record to create.",
} as const;
