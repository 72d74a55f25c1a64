/** Errors about import and export. */
export const importCodes = {
  IMPORT_UNREADABLE: "A file or folder of the source is missing or cannot be read.",
  IMPORT_UNRECOGNIZED: "The path holds nothing that can be imported.",
  IMPORT_AMBIGUOUS: "The path holds several sources, or the source does not say which of several things is meant.",
  IMPORT_MALFORMED: "A file of the source is truncated, damaged or lacks something that its tool always writes.",
  IMPORT_ENCRYPTED: "A state or stack export is still encrypted. The message says how to export it in plain text.",
  IMPORT_TOO_LARGE: "The source is beyond the limits on size, depth or count.",
  IMPORT_INCOMPLETE: "The source does not say who issues a certificate. The message names the flag that does.",
  EXPORT_NOT_WRITTEN: "An export could not be written, or would have replaced a file.",
} as const;
