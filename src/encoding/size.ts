const UNITS = ['', 'K', 'M', 'G', 'T'];

/** The bytes of `4096`, `64MiB` or `1.5 GB`, where KB and KiB are both 1024. Undefined if the text is no size. */
export function readSize(text: string): number | undefined {
  const [, number, prefix = ''] = /^(\d+(?:\.\d+)?)(?:[ _]?(?:([KMGT])i?)?B)?$/i.exec(text) ?? [];
  const bytes = Math.ceil(Number(number) * 1024 ** UNITS.indexOf(prefix.toUpperCase()));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}
