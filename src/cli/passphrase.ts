import { openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { isatty, ReadStream } from 'node:tty';
import { printable, TrustError } from '../errors.js';

export function givenPassphrase(): string | undefined {
  return process.env.PTF_KEY_PASSPHRASE || undefined;
}

/** From PTF_KEY_PASSPHRASE, or else from the person at the terminal. A new one is asked for twice. */
export async function keyPassphrase(file: string, { isNew = false } = {}): Promise<string> {
  const given = givenPassphrase();
  if (given) return given;
  const [typed, again] = await askInSecret([`Passphrase for ${file}: `, ...(isNew ? ['Again: '] : [])]);
  if (!typed) {
    throw new TrustError(
      'MissingPassphrase',
      'the key needs a passphrase; type it at a terminal, or set PTF_KEY_PASSPHRASE',
    );
  }
  if (isNew && again !== typed) throw new TrustError('WrongPassphrase', 'the two passphrases differ');
  return typed;
}

/** The answers, as far as there are any. */
async function askInSecret(questions: readonly string[]): Promise<string[]> {
  const input = openTerminal();
  if (!input) return [];
  // It takes the terminal's echo over, and has no output to echo to.
  const reader = createInterface({ input, terminal: true, historySize: 0 });
  reader.on('SIGINT', () => {
    reader.close();
    process.kill(process.pid, 'SIGINT');
  });
  const lines = reader[Symbol.asyncIterator]();
  const answers: string[] = [];
  try {
    for (const question of questions) {
      process.stderr.write(printable(question));
      const { done, value } = await lines.next();
      process.stderr.write('\n');
      if (done) break;
      answers.push(value);
    }
    return answers;
  } finally {
    reader.close();
    if (input !== process.stdin) input.destroy();
  }
}

/** Standard input may be carrying a file, and the terminal is then opened apart from it. */
function openTerminal(): ReadStream | undefined {
  if (!process.stderr.isTTY) return undefined;
  if (isatty(0)) return process.stdin;
  try {
    return new ReadStream(openSync('/dev/tty', 'r'));
  } catch {
    return undefined;
  }
}
