import { execFileSync, spawn } from 'node:child_process';
import { createHash, createPublicKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { tempFolder } from './index.js';

const RESTRICTED_SIGNER = 'fixedtpm|fixedparent|sensitivedataorigin|userwithauth|restricted|sign';

const sha256 = (data) => createHash('sha256').update(data).digest();
const hex = (bytes) => Buffer.from(bytes).toString('hex').toUpperCase();

/** The decoded Value of an AIF-EVID-TPM-QUOTE item. */
export function quoteValue({ certificate, attest, signature }) {
  const members = {
    AttestationKeyCertificate: hex(certificate),
    Quote: hex(attest),
    Signature: hex(signature),
  };
  return Buffer.from(JSON.stringify(members));
}

/** Starts a software TPM that ends with the test. `root` is the PEM certificate of its maker. */
export async function startTpm() {
  const folder = tempFolder();
  const socket = join(folder, 'tpm');
  const env = { ...process.env, TPM2TOOLS_TCTI: `swtpm:path=${socket}` };
  const runIn = (cwd, line) => {
    const [program, ...args] = line.split(' ');
    return execFileSync(program, args, { cwd, env, stdio: 'pipe' });
  };
  const run = (line) => runIn(folder, line);

  await spawnSwtpm(folder, socket);
  await vi.waitFor(() => run('tpm2_pcrread sha256:0'), { timeout: 30_000 });
  writeFileSync(join(folder, 'leaf.cnf'), 'basicConstraints=critical,CA:FALSE\nkeyUsage=digitalSignature\n');
  run(
    'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout root.key -out root.pem ' +
      '-subj /CN=maker -days 2 -addext keyUsage=keyCertSign',
  );

  return {
    root: readFileSync(join(folder, 'root.pem'), 'utf8'),
    /** Runs a command of tpm2-tools, whose words hold no spaces, against this TPM. */
    run,

    /** Extends a register with the SHA-256 of `thing`, and returns the measurement. */
    extend(register, thing) {
      const digest = sha256(thing);
      run(`tpm2_pcrextend ${register}:sha256=${hex(digest)}`);
      return { register, digest };
    },

    /** Makes a restricted key, which the maker certifies for a day. The options are tpm2-tools' names. */
    attestationKey({ type = 'ecc256', scheme = 'ecdsa', hash = 'sha256' } = {}) {
      const home = mkdtempSync(join(folder, 'key-'));
      const read = (name) => readFileSync(join(home, name));
      const withKey = (line) => {
        runIn(home, line);
        // Without a resource manager, each loaded key would stay in one of the TPM's few slots.
        run('tpm2_flushcontext --transient-object');
      };
      withKey(
        `tpm2_createprimary -C e -G ${type}:${scheme}-${hash}:null -a ${RESTRICTED_SIGNER} -c key -f pem -o key.pem`,
      );
      const pem = runIn(
        home,
        'openssl x509 -new -force_pubkey key.pem -subj /CN=attestation -days 1 ' +
          '-CA ../root.pem -CAkey ../root.key -extfile ../leaf.cnf',
      );
      const certificate = new X509Certificate(pem).raw;
      return {
        fingerprint: hex(sha256(createPublicKey(read('key.pem')).export({ type: 'spki', format: 'der' }))),
        /** Returns `value`, for `checkQuote`, and its three parts. */
        quote(nonce, registers, { bank = 'sha256' } = {}) {
          withKey(
            `tpm2_quote -c key -l ${bank}:${registers} -q ${hex(nonce)} -g ${hash} --scheme ${scheme} -m attest -s signature`,
          );
          const parts = { certificate, attest: read('attest'), signature: read('signature') };
          return { ...parts, value: quoteValue(parts) };
        },
      };
    },
  };
}

async function spawnSwtpm(folder, socket) {
  const options = [
    ['--tpmstate', `dir=${folder}`],
    ['--server', `type=unixio,path=${socket}`],
    ['--ctrl', `type=unixio,path=${socket}.ctrl`],
    ['--flags', 'not-need-init,startup-clear'],
  ];
  const child = spawn('swtpm', ['socket', '--tpm2', ...options.flat()], { stdio: 'ignore' });
  await once(child, 'spawn');
  const ended = once(child, 'close');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
  });
}
