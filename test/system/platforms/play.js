// Runs on every platform, against the built package. A case is JSON, in which {Bytes: [...]} stands for bytes.
import { AsyncVerifier, importPublicKey, TrustError, Verifier } from 'mpai-ptf/verify';

const described = (key) => ({ ...key, spki: key.spki.join(), jwk: key.toJwk() });

function revive(_, value) {
  return Array.isArray(value?.Bytes) ? Uint8Array.from(value.Bytes) : value;
}

function refusal(error) {
  if (!(error instanceof TrustError)) throw error;
  return { valid: false, reason: error.code, message: error.message };
}

const ON_KEYS = {
  importPublicKey: (input) => ({ publicKey: importPublicKey(input) }),
  verify: (key, bytes, signature) =>
    importPublicKey(key).verify(bytes, signature) ? {} : { valid: false, reason: 'false' },
};

/** Makes every call without waiting for the one before, as a careless user of AsyncVerifier would. */
async function playCase({ options: { now, trustedKey, recoveryKey, ...options }, calls }, create) {
  let verifier;
  try {
    verifier = await create({
      ...options,
      clock: () => now,
      trustedKey: trustedKey && importPublicKey(trustedKey),
      recoveryKey: recoveryKey && importPublicKey(recoveryKey),
    });
  } catch (error) {
    return [refusal(error)];
  }
  const call = async ([method, ...given]) =>
    method in ON_KEYS ? ON_KEYS[method](...given) : verifier[method](...given);
  const outcomes = await Promise.all(calls.map((each) => call(each).catch(refusal)));
  return outcomes.flat().map((outcome) => ({ valid: true, ...outcome }));
}

/** For each case, the whole verdicts of either class. */
export async function play(text) {
  const played = [];
  for (const each of JSON.parse(text, revive)) {
    played.push({
      Verifier: await playCase(each, (options) => new Verifier(options)),
      AsyncVerifier: await playCase(each, (options) => AsyncVerifier.create(options)),
    });
  }
  return JSON.stringify(played, (name, value) => (name === 'publicKey' ? described(value) : value));
}
