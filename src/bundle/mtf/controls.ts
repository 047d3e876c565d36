import { checkCompleteness, checkManifest, checkManifestSignature } from './artifact.js';
import { checkScopes, checkTokenHandling, checkToolDescriptions, checkTools } from './capabilities.js';
import { checkMalware, checkSecrets } from './code.js';
import { type Check, gap } from './control.js';
import { checkLockedHashes, checkPinning, checkSources } from './dependencies.js';
import { checkAttestation, checkAuthor, checkCommit, checkRepository } from './provenance.js';
import { checkSbom } from './sbom.js';

export interface Control {
  readonly id: string;
  /** The lowest level that demands it. */
  readonly level: 1 | 2 | 3 | 4;
  readonly title: string;
  readonly check: Check;
  readonly isHeuristic?: true;
}

function needs(what: string): Check {
  return () => [gap(`not run: it needs ${what}`)];
}

const needsAnalysis = needs('an analysis of the code');

/** The controls of MTF 0.1 that concern a bundle. The others are duties of a registry or an installer. */
export const CONTROLS: readonly Control[] = [
  { id: 'AI-01', level: 1, title: 'Manifest', check: checkManifest },
  { id: 'SC-01', level: 1, title: 'Bill of materials', check: checkSbom },
  { id: 'CQ-01', level: 1, title: 'Secrets', check: checkSecrets, isHeuristic: true },
  { id: 'CQ-02', level: 1, title: 'Malware', check: checkMalware, isHeuristic: true },
  { id: 'CD-01', level: 1, title: 'Declared tools', check: checkTools },
  { id: 'AI-05', level: 2, title: 'Stray code', check: checkCompleteness },
  { id: 'SC-02', level: 2, title: 'Vulnerabilities', check: needs('a database of vulnerabilities') },
  { id: 'SC-03', level: 2, title: 'Pinned dependencies', check: checkPinning },
  { id: 'SC-04', level: 2, title: 'Locked hashes', check: checkLockedHashes },
  { id: 'CQ-03', level: 2, title: 'Static analysis', check: needsAnalysis },
  { id: 'CD-02', level: 2, title: 'Permissions', check: needsAnalysis },
  { id: 'CD-03', level: 2, title: 'Tool descriptions', check: checkToolDescriptions, isHeuristic: true },
  { id: 'PR-01', level: 2, title: 'Repository', check: checkRepository },
  { id: 'PR-02', level: 2, title: 'Author', check: checkAuthor },
  { id: 'AI-03', level: 3, title: 'Manifest signature', check: checkManifestSignature },
  { id: 'SC-05', level: 3, title: 'Dependency sources', check: checkSources },
  { id: 'CQ-04', level: 3, title: 'Input validation', check: needsAnalysis },
  { id: 'CQ-05', level: 3, title: 'Unsafe calls', check: needsAnalysis },
  { id: 'CD-04', level: 3, title: 'Credential scopes', check: checkScopes, isHeuristic: true },
  { id: 'CD-05', level: 3, title: 'Token handling', check: checkTokenHandling },
  { id: 'PR-03', level: 3, title: 'Build provenance', check: checkAttestation },
  { id: 'PR-05', level: 3, title: 'Scorecard', check: needs("the repository's OpenSSF Scorecard") },
  { id: 'AI-04', level: 4, title: 'Reproducible build', check: needs('a second build from the source') },
  { id: 'CQ-06', level: 4, title: 'Behaviour', check: needs('the server to be run and watched') },
  { id: 'PR-04', level: 4, title: 'Commit', check: checkCommit },
];
