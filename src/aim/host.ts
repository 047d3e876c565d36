// The program of a module's process. Its argument is the module's file; descriptor 3 leads to the Controller.
import { Socket } from 'node:net';
import { pathToFileURL } from 'node:url';
import { TrustError } from '../errors.js';
import { fireUntilEnd } from './firing.js';
import type { Aim } from './index.js';
import { Party } from './party.js';

const LAST_WORD_MS = 5000;

// The Controller closes the pipe when it has read the last frame. Leaving sooner could lose frames.
const pipe = new Socket({ fd: 3 });
pipe.on('close', () => process.exit());
const party = new Party(pipe);

async function load(file: string): Promise<Aim> {
  const { default: aim }: { default?: unknown } = await import(pathToFileURL(file).href);
  if (typeof aim !== 'function')
    throw new TrustError('ModuleFailed', `${file} must have a function as its default export`);
  return aim as Aim;
}

try {
  const aim = await load(process.argv[2] ?? '');
  await party.join();
  await Promise.all([party.listen(), fireUntilEnd(aim, party).then(() => party.finish())]);
} catch (error) {
  // For the module's author. The Controller shows this only where it was asked to.
  console.error(error instanceof TrustError ? `${error.code}: ${error.message}` : error);
  party.fail(error);
  setTimeout(() => process.exit(1), LAST_WORD_MS);
}
