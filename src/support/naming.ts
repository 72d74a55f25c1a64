/** A field's or a type's name as HCL spells it: `pkcs12Path` is `pkcs12_path`, and `AcmeAccount` is `acme_account`. */
export function snakeCase(name: string): string {
  return name.replace(/\B[A-Z]/g, "_$&").toLowerCase();
}
