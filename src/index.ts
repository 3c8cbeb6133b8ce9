/** `mxfallback` as a library. See docs/library.md. */
export type { Clock } from './base/clock.js';
export { loadConfig, parseConfig } from './config/load.js';
export type { Config } from './config/schema.js';
export { ConfigError } from './base/errors.js';
export type { Reason, Result, Verdict } from './base/verdict.js';
export type { Fields, Log } from './base/log.js';
export type { KeyvStore } from './base/store/keyv.js';
export { createLogOutput } from './daemon/log/output.js';
export type { RotationEvent } from './mx/rotation/hook.js';
export { Sidecar, type SidecarOptions } from './daemon/sidecar.js';
export { defineStage, type StageDefinition } from './smtp/stages/define.js';
export type * from './smtp/stages/stage.js';
