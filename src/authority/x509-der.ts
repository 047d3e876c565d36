// Apart from the other x509 files, so that asking this loads no ASN.1 library.

/** A certificate in DER is a SEQUENCE with a long length, which is how no UTF-8 text starts. */
export function isDerCertificate(bytes: Uint8Array): boolean {
  return bytes[0] === 0x30 && (bytes[1] ?? 0) > 0x80;
}
