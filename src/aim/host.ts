// The program of a module's process. Its argument is the module's file; descriptor 3 leads to the Controller.
import { Socket } from 'node:net';
import { pathToFileURL } from 'node:url';
import { TrustError } from '../errors.js';
import { linkOver, Party, reportFailure } from '../party/party.js';
import { Context } from './context.js';
import { watchFiles } from './file-watch.js';
import { Firing } from './firing.js';
import type { Aim, AimProcess } from './index.js';

const LAST_WORD_MS = 5000;

// The Controller closes the pipe when it has read the last frame. Leaving sooner could lose frames.
const pipe = new Socket({ fd: 3 });
pipe.on('close', () => process.exit());
const link = linkOver(pipe);
watchFiles(() => link.control({ Type: 'violation' }));

async function load(file: string): Promise<Aim | AimProcess> {
  const { default: declared }: { default?: Aim | Partial<AimProcess> } = await import(
    pathToFileURL(file).href
  );
  if (typeof declared === 'function' || typeof declared?.main === 'function')
    return declared as Aim | AimProcess;
  throw new TrustError('ModuleFailed', `${file} must have a function as its default export`);
}

async function work(declared: Aim | AimProcess, party: Party): Promise<void> {
  const context = new Context(party, { readsPorts: 'main' in declared });
  await ('main' in declared ? declared.main(context.api) : new Firing(declared, party, context).untilEnd());
  await context.external.closeAll();
  await party.shared.changes.until(() => !party.shared.paused);
  if (!party.leaving) await party.endOutputs();
  party.done();
}

try {
  const declared = await load(process.argv[2] ?? '');
  const party = await Party.join(link);
  await Promise.all([work(declared, party), party.listen()]);
} catch (error) {
  // For the module's author. The Controller shows this only where it was asked to.
  console.error(error instanceof TrustError ? `${error.code}: ${error.message}` : error);
  reportFailure(link, error);
  setTimeout(() => process.exit(1), LAST_WORD_MS);
}
