import { CommanderError } from 'commander';
import { vi } from 'vitest';
import { EXIT, exitStatusOf } from '../../src/cli/output.js';
import { buildProgram } from '../../src/cli/program.js';
import { asRefusal } from '../../src/errors.js';

/** Runs a command in this process, which is far cheaper than starting one. Calls must not overlap. */
export async function ptfHere(args, env = {}) {
  const output = { stdout: '', stderr: '' };
  const spies = Object.keys(output).map((name) =>
    vi.spyOn(process[name], 'write').mockImplementation((text) => {
      output[name] += Buffer.from(text).toString();
      return true;
    }),
  );
  for (const name of Object.keys(process.env)) if (name.startsWith('PTF_')) vi.stubEnv(name, undefined);
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  try {
    await (await buildProgram(args[0])).parseAsync(args, { from: 'user' });
    return { status: process.exitCode ?? 0, ...output };
  } catch (error) {
    if (error instanceof CommanderError) return { status: EXIT.usage, ...output };
    const { code, message } = asRefusal(error);
    return { status: exitStatusOf(code), ...output, stderr: `${output.stderr}ptf: ${code}: ${message}\n` };
  } finally {
    process.exitCode = undefined;
    vi.unstubAllEnvs();
    for (const spy of spies) spy.mockRestore();
  }
}
