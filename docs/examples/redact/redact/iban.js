/** The countries that issue IBANs (ISO 13616), by the length of their IBANs. */
const COUNTRIES = {
  15: 'NO',
  16: 'BE',
  18: 'DK|FI|FK|FO|GL|NL|SD',
  19: 'MK|SI',
  20: 'AT|BA|EE|KZ|LT|LU|MN|XK',
  21: 'CH|HR|LI|LV',
  22: 'BG|BH|CR|DE|GB|GE|IE|ME|RS|VA',
  23: 'AE|GI|IL|IQ|OM|SO|TL',
  24: 'AD|CZ|ES|MD|PK|RO|SA|SE|SK|TN|VG',
  25: 'LY|PT|ST',
  26: 'IS|TR',
  27: 'BI|DJ|FR|GR|IT|MC|MR|SM',
  28: 'AL|AZ|BY|CY|DO|GT|HN|HU|LB|NI|PL|SV',
  29: 'BR|EG|PS|QA|UA',
  30: 'JO|KW|MU|YE',
  31: 'MT|SC',
  32: 'LC',
  33: 'RU',
};

/** A pattern for an IBAN of its country's length, in one piece or in groups of four. */
export const IBAN_SHAPE = Object.entries(COUNTRIES)
  .map(([length, countries]) => {
    const groups = `(?: ?[A-Z0-9]{4}){${Math.floor(length / 4) - 1}}`;
    const remainder = length % 4 === 0 ? '' : ` ?[A-Z0-9]{${length % 4}}`;
    return `(?:${countries})[0-9]{2}${groups}${remainder}`;
  })
  .join('|');

/** ISO 7064 MOD 97-10, with the first four characters moved to the end and A to Z read as 10 to 35. */
export function passesMod97(written) {
  const iban = written.replaceAll(' ', '');
  let remainder = 0;
  for (const character of iban.slice(4) + iban.slice(0, 4)) {
    const value = Number.parseInt(character, 36);
    remainder = (remainder * (value > 9 ? 100 : 10) + value) % 97;
  }
  return remainder === 1;
}
