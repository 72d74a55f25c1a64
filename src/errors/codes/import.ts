/** Errors about import and export. */
export const importCodes = {
  EXPORT_NOT_WRITTEN: "An export could not be written, or would have replaced a file.",
} as const;
