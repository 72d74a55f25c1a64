// Preloaded into child processes by `shiftedClock`. Time keeps running, from another date.
// Only `new Date()` moves, as `Context.now` reads it. `Date.now()` serves waits, leases and signatures that servers check.
const offsetMs = Number(process.env.CERTWRIGHT_RIG_CLOCK_OFFSET_MS ?? 0);
const RealDate = Date;
const now = () => RealDate.now() + offsetMs;

globalThis.Date = new Proxy(RealDate, {
  construct: (target, args, subclass) => Reflect.construct(target, args.length === 0 ? [now()] : args, subclass),
  apply: () => new RealDate(now()).toString(),
});
