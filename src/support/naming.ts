/** A type's name as ids and file names spell it: `AcmeAccount` is `acme-account`. */
export function kebabCase(name: string): string {
  return snakeCase(name).replaceAll("_", "-");
}

/** A field's or a type's name as HCL spells it: `pkcs12Path` is `pkcs12_path`, and `AcmeAccount` is `acme_account`. */
export function snakeCase(name: string): string {
  return name.replace(/\B[A-Z]/g, "_$&").toLowerCase();
}
