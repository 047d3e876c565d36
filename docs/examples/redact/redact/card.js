/** Prefixes and lengths in use. The Luhn check alone would pass one in ten ISBNs and timestamps. */
const ISSUED = /^(?:(?:2[2-7]|35|[4-6]\d)\d{14}(?:\d{3})?|3[47]\d{13}|3[0689]\d{12})$/;

export function isCardNumber(written) {
  const digits = written.replace(/\D/g, '');
  return ISSUED.test(digits) && passesLuhn(digits);
}

function passesLuhn(digits) {
  let sum = 0;
  for (let place = 0; place < digits.length; place++) {
    const value = Number(digits[digits.length - 1 - place]) * (place % 2 === 0 ? 1 : 2);
    sum += value > 9 ? value - 9 : value;
  }
  return sum % 10 === 0;
}
