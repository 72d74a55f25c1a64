/** Errors about delivering a certificate to its servers. */
export const deliveryCodes = {
  DELIVERY_FAILED: "The certificate could not be put where its servers read it. The next run tries again.",
  RELOAD_FAILED: "The files are in place, but the reload command failed or did not finish. The next run tries again.",
} as const;
