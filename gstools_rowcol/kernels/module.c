/* The Python extension module. It finds the instruction sets that this processor has,
   and unpacks Python's arguments for a loop. */
#include <Python.h>

#include "arguments.h"

#ifdef HAS_AVX
#include <cpuid.h>
#endif

typedef struct {
    const char *name;
    const Loop *loops;
} InstructionSet;

/* The instruction sets that this machine can run, fastest first. */
static InstructionSet sets[3];
static int set_count;

static void find_instruction_sets(void) {
#ifdef HAS_AVX
    const unsigned avx = bit_OSXSAVE | bit_AVX | bit_FMA;
    const unsigned avx512 = bit_AVX2 | bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
    /* The registers that the operating system must save. */
    const unsigned ymm_state = 0x06, zmm_state = 0xE6;
    unsigned a, b, c, d, saved;
    if (__get_cpuid(1, &a, &b, &c, &d) && (c & avx) == avx &&
        __get_cpuid_count(7, 0, &a, &b, &c, &d)) {
        __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
        if ((b & avx512) == avx512 && (saved & zmm_state) == zmm_state)
            sets[set_count++] = (InstructionSet){"avx512", avx512_loops};
        if ((b & bit_AVX2) && (saved & ymm_state) == ymm_state)
            sets[set_count++] = (InstructionSet){"avx2", avx2_loops};
    }
#endif
    sets[set_count++] = (InstructionSet){"baseline", baseline_loops};
}

static const Loop *find_loop(const char *set, const char *name) {
    for (int k = 0; k < set_count; k++)
        for (const Loop *loop = sets[k].loops; loop->name; loop++)
            if (!strcmp(sets[k].name, set) && !strcmp(loop->name, name))
                return loop;
    PyErr_Format(PyExc_LookupError, "There is no loop %s for %s.", name, set);
    return NULL;
}

/* Fill `argument`, and `view` for an array. Return false with an exception set. */
static bool unpack(PyObject *object, Argument *argument, Py_buffer *view) {
    if (object == Py_None)
        return true;
    if (PyFloat_Check(object) || PyLong_Check(object)) {
        argument->number = PyFloat_AsDouble(object);
        return !PyErr_Occurred();
    }
    if (PyCapsule_CheckExact(object)) {
        /* A capsule of Cython's is named by the signature of its function. */
        void *address =
            PyCapsule_GetPointer(object, "double (double, int __pyx_skip_dispatch)");
        memcpy(&argument->function, &address, sizeof address);
        return address != NULL;
    }
    if (PyObject_GetBuffer(object, view, PyBUF_STRIDES) < 0)
        return false;
    if (view->ndim > MOST_AXES) {
        PyErr_SetString(PyExc_ValueError, "An array has too many axes.");
        return false;
    }
    argument->data = view->buf;
    argument->ndim = view->ndim;
    argument->itemsize = view->itemsize;
    argument->size = view->len / view->itemsize;
    for (int axis = 0; axis < view->ndim; axis++) {
        argument->shape[axis] = view->shape[axis];
        argument->strides[axis] = view->strides[axis];
    }
    return true;
}

/* run(instruction set, loop, arguments): call a loop without the interpreter's lock,
   and return its count. */
static PyObject *run(PyObject *module, PyObject *call) {
    (void)module;
    const char *set, *name;
    PyObject *given, *result = NULL;
    if (!PyArg_ParseTuple(call, "ssO!", &set, &name, &PyTuple_Type, &given))
        return NULL;
    const Loop *loop = find_loop(set, name);
    if (!loop)
        return NULL;
    Py_ssize_t count = PyTuple_Size(given);
    if (count > MOST_ARGUMENTS)
        return PyErr_Format(PyExc_TypeError, "%s got too many arguments.", name);

    Argument arguments[MOST_ARGUMENTS] = {0};
    Py_buffer views[MOST_ARGUMENTS] = {0};
    bool unpacked = true;
    for (Py_ssize_t k = 0; k < count && unpacked; k++)
        unpacked = unpack(PyTuple_GetItem(given, k), &arguments[k], &views[k]);
    if (unpacked) {
        Scratch scratch = {0};
        PyThreadState *thread = PyEval_SaveThread();
        Size answer = loop->run(arguments, &scratch);
        for (int k = 0; k < scratch.count; k++)
            free(scratch.blocks[k]);
        PyEval_RestoreThread(thread);
        result = scratch.failed ? PyErr_NoMemory() : PyLong_FromSsize_t(answer);
    }
    for (Py_ssize_t k = 0; k < count; k++)
        if (views[k].obj)
            PyBuffer_Release(&views[k]);
    return result;
}

static PyObject *instruction_sets(PyObject *module, PyObject *unused) {
    (void)module;
    (void)unused;
    const char *formats[] = {"(s)", "(ss)", "(sss)"};
    return Py_BuildValue(formats[set_count - 1], sets[0].name, sets[1].name,
                         sets[2].name);
}

static PyMethodDef methods[] = {
    {"run", run, METH_VARARGS, "Run a loop, for an instruction set, on a tuple."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "Name them, fastest first."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "compiled",
    .m_size = -1,
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit_compiled(void) {
    if (!set_count)
        find_instruction_sets();
    PyObject *module = PyModule_Create(&definition);
    PyObject *digest = module ? PyLong_FromLongLong(DIGEST) : NULL;
    if (module && PyModule_AddObjectRef(module, "DIGEST", digest) < 0)
        Py_CLEAR(module);
    Py_XDECREF(digest);
    return module;
}
