import { readFileSync } from 'node:fs';

/** Recorded, because new keys on each run would give a seed other inputs. */
export const SAMPLES = JSON.parse(readFileSync(new URL('samples.json', import.meta.url), 'utf8'));
