/** A CA and a role for names under example.com: certificates that need no server. */
export const PKI = `
  resource "certwright_certificate_authority" "root" {
    name                = "root"
    common_name         = "Root CA"
    crl_lifetime        = "3y"
    deletion_protection = false
  }
  resource "certwright_pki_role" "web" {
    name             = "web"
    authority        = certwright_certificate_authority.root.id
    allowed_domains  = ["example.com"]
    allow_subdomains = true
    default_lifetime = "30d"
  }`;

/** A certificate under that role. `more` goes into its block. */
export function certificate(name: string, more = "", domains = `["${name}.example.com"]`): string {
  return `
  resource "certwright_pki_certificate" "${name}" {
    name    = "${name}"
    role    = certwright_pki_role.web.id
    domains = ${domains}
    ${more}
  }`;
}

/** Terraform wraps long messages. */
export const unwrapped = (output: string): string => output.replace(/\s+/g, " ");
