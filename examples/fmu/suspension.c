/* A quarter of a car that drives over a bump, as an FMI 2.0 co-simulation model. */
#include <math.h>
#include <stdlib.h>

#include "fmi2Functions.h"

/* The value references of modelDescription.xml. */
enum { STIFFNESS, DAMPING, MASS, SPEED, HEIGHT, ACCELERATION, TRAVEL, VARIABLES };

static const double WHEEL_MASS = 40, TYRE_STIFFNESS = 200e3, BUMP_LENGTH = 1.5, STEP = 1e-4, PI = 3.14159265358979;

typedef struct {
    double value[VARIABLES], body, body_speed, wheel, wheel_speed;
    fmi2CallbackLogger log;
    fmi2ComponentEnvironment environment;
} Model;

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c) {
    Model *m = c;
    *m = (Model){.value = {20e3, 1500, 350, 5, 0.06}, .log = m->log, .environment = m->environment};
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Model *m = malloc(sizeof *m);
    if (!m) return NULL;
    m->log = callbacks->logger;
    m->environment = callbacks->componentEnvironment;
    fmi2Reset(m);
    return m;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    Model *m = c;
    if (m->value[MASS] > 0) return fmi2OK;
    m->log(m->environment, "suspension", fmi2Error, "logStatusError", "the mass must be above 0");
    return fmi2Error;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Real values[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= VARIABLES) return fmi2Error;
        values[i] = ((Model *)c)->value[references[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= ACCELERATION) return fmi2Error;
        ((Model *)c)->value[references[i]] = values[i];
    }
    return fmi2OK;
}

/* Semi-implicit Euler steps. */
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real start, fmi2Real length, fmi2Boolean final) {
    Model *m = c;
    double *v = m->value, steps = ceil(length / STEP), dt = length / steps;
    for (int step = 0; step < steps; step++) {
        double along = v[SPEED] * (start + step * dt) / BUMP_LENGTH;
        double road = along > 0 && along < 1 ? v[HEIGHT] * pow(sin(PI * along), 2) : 0;
        double force = v[STIFFNESS] * (m->wheel - m->body) + v[DAMPING] * (m->wheel_speed - m->body_speed);
        v[ACCELERATION] = force / v[MASS];
        m->body_speed += dt * v[ACCELERATION];
        m->wheel_speed += dt * (TYRE_STIFFNESS * (road - m->wheel) - force) / WHEEL_MASS;
        m->body += dt * m->body_speed;
        m->wheel += dt * m->wheel_speed;
    }
    v[TRAVEL] = m->wheel - m->body;
    return fmi2OK;
}

/* The standard wants every function, also those that this model has no use for. */
#define ANSWER(status, name, ...) fmi2Status fmi2##name(__VA_ARGS__) { return status; }
#define OF_VALUES(name, ...) \
    ANSWER(count ? fmi2Error : fmi2OK, name, fmi2Component c, const fmi2ValueReference r[], size_t count, __VA_ARGS__)
#define OF_STATUS(name, type) ANSWER(fmi2Discard, name, fmi2Component c, const fmi2StatusKind kind, type *value)

ANSWER(fmi2OK, SetDebugLogging, fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[])
ANSWER(fmi2OK, SetupExperiment, fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
       fmi2Boolean has_stop, fmi2Real stop)
ANSWER(fmi2OK, EnterInitializationMode, fmi2Component c)
ANSWER(fmi2OK, Terminate, fmi2Component c)
ANSWER(fmi2Error, CancelStep, fmi2Component c)
ANSWER(fmi2Error, GetFMUstate, fmi2Component c, fmi2FMUstate *state)
ANSWER(fmi2Error, SetFMUstate, fmi2Component c, fmi2FMUstate state)
ANSWER(fmi2Error, FreeFMUstate, fmi2Component c, fmi2FMUstate *state)
ANSWER(fmi2Error, SerializedFMUstateSize, fmi2Component c, fmi2FMUstate state, size_t *size)
ANSWER(fmi2Error, SerializeFMUstate, fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
ANSWER(fmi2Error, DeSerializeFMUstate, fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
OF_VALUES(GetInteger, fmi2Integer values[])
OF_VALUES(GetBoolean, fmi2Boolean values[])
OF_VALUES(GetString, fmi2String values[])
OF_VALUES(SetInteger, const fmi2Integer values[])
OF_VALUES(SetBoolean, const fmi2Boolean values[])
OF_VALUES(SetString, const fmi2String values[])
OF_VALUES(SetRealInputDerivatives, const fmi2Integer orders[], const fmi2Real values[])
OF_VALUES(GetRealOutputDerivatives, const fmi2Integer orders[], fmi2Real values[])
OF_VALUES(GetDirectionalDerivative, const fmi2ValueReference known[], size_t knowns, const fmi2Real seeds[],
          fmi2Real slopes[])
OF_STATUS(GetStatus, fmi2Status)
OF_STATUS(GetRealStatus, fmi2Real)
OF_STATUS(GetIntegerStatus, fmi2Integer)
OF_STATUS(GetBooleanStatus, fmi2Boolean)
OF_STATUS(GetStringStatus, fmi2String)
